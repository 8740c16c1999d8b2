"""What an AF may ask the gateway about itself. `routes/self_service.py` leads here."""
