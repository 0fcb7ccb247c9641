"""The noise core, an AWGN generator between the DMA and the detector."""
