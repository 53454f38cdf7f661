# A scheduler or worker runs any code sent to it, so only the cluster's pods and labelled clients may reach one.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: queuecube
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: queuecube
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: queuecube
        - podSelector:
            matchLabels:
              queuecube/client: "true"
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
