"""Drawing tails and rare events more often than they occur, with weights to match."""
