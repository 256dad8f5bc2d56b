"""The solver of the total-variation baseline. It shares no tuning with any other method."""
