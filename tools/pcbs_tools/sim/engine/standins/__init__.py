"""Stand-ins for the platform's modules. They behave as the real ones do, not as one would wish."""
