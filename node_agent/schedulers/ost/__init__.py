"""OST: On-Demand TSCH Scheduling with Traffic-Awareness (Jeong et al., INFOCOM 2020)."""
