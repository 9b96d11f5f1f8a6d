"""What the CasADi backends share: transcription, starting points, local search and ascent."""
