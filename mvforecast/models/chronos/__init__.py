"""Amazon's pretrained Chronos models, with joint paths. Their library is imported only when one is used."""
