"""The noise core, which stands between the DMA and the detector."""
