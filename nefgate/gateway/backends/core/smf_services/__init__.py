"""The services that a NEF offers to SMFs: PFDs (TS 29.551) and influence data for visitors (TS 29.591)."""
