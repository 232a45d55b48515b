"""What happens between two instants: integration, events and delayed signals."""
