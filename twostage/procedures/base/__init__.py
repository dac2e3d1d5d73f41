"""What all procedures share."""
