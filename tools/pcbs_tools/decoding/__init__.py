"""Reads sensors' frames on the host: for `pcbs dbc`, `pcbs decode` and `pcbs monitor`.

The frames are described here from the datasheets and share no code with the firmware's
encoders, so that each is a check on the other.

    decoder = Decoder(layout_for({"protocol": "vgbs"}))
    decoded = decoder.decode(message)  # None for other traffic
    decoded.values["current_a"], decoded.faults
"""
