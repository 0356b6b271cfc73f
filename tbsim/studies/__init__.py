"""Many runs of one case: uncertainty, sensitivity and calibration."""
