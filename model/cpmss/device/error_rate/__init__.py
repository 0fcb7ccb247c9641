"""The BER measurement on a device, with the noise made by the host or in the fabric."""
