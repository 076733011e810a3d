"""The wide channel model and the choice among models, frozen as released. No command runs them."""
