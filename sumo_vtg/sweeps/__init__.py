"""Many runs: plan them, execute them, store them, summarise them."""
