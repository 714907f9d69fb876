"""What the end-to-end tests share: the balancer's process, its peers, and ways to wait."""
