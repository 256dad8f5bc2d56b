"""Other people's methods, which ours and the paper's are compared with."""
