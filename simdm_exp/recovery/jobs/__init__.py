"""Running a job: opening it, foreseeing its cost, sharing it out, and resuming it."""
