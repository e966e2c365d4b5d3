"""From ray paths to the sensitivity matrix of travel-time tomography."""
