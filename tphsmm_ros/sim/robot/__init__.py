"""The simulated Baxter: its body, motors, grippers, camera, faults and topics."""
