"""Each family of radios, behind the protocol of `radio.protocol`."""
