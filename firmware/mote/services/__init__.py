"""What a station does beside tracking. A site loads only the services that it uses."""
