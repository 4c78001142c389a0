"""A chip: from DIN, through the receiver and the reshaper, to DO and the PWM."""
