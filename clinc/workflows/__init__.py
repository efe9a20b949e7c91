"""What joins the simulator to the analyses."""
