"""TSCH (IEEE 802.15.4-2015): schedule, queues, joining and synchronisation."""
