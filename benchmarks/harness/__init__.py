"""What the benchmark commands share: cases, timing, peers, fresh processes and tables."""
