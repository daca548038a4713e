"""Our stages before the fit: cleaning, keyposes, time alignment, frame weights and outliers."""
