"""Running trials: one trial, the schedule, and the engines that execute it."""
