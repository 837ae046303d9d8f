"""Life tables after HMD's Methods Protocol v6. Age is the last axis of every array."""
