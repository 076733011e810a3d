"""The system: geometry, what a receiver sees, the ground truth and the simulator."""
