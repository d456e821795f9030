apiVersion: v1
kind: Service
metadata:
  name: rightsd
spec:
  # Headless, so that gRPC clients and Envoy can spread calls over the pods. A cluster IP would pin each to one.
  clusterIP: None
  selector:
    app.kubernetes.io/name: rightsd
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
