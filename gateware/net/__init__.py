"""Ethernet, ARP, IPv4, ICMP, UDP, DHCP and IGMP. It knows no pixel."""
