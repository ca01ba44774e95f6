"""What users ask: each question is put to the estimator, or to the rate equations."""
