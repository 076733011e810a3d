"""The parts that estimators are made of. All work in the units of `problem.Problem`."""
