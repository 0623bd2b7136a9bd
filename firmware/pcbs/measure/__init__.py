"""From ADC counts to readings. Knows no chip, no protocol and no clock."""
