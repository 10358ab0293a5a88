"""A folder per method. Its algorithms ask and are told; its functions hand them to a `Run`, stage by stage."""
