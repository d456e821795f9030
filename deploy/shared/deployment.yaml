apiVersion: apps/v1
kind: Deployment
metadata:
  name: rightsd
spec:
  # The autoscaler sets the replicas.
  selector:
    matchLabels:
      app.kubernetes.io/name: rightsd
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: rightsd
        rightsd.metrics: "true"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # Above the shutdown delay plus the shutdown timeout.
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: rightsd
      containers:
        - name: rightsd
          image: rightsd
          args:
            - serve
            - --policy=/etc/rightsd/policy
            - --listen=0.0.0.0:50051
            - --tls-cert=/etc/rightsd/tls/tls.crt
            - --tls-key=/etc/rightsd/tls/tls.key
            - --tls-client-ca=/etc/rightsd/tls/ca.crt
            - --metrics-listen=0.0.0.0:9464
            # Makes clients reconnect and look up the pods again, so that a new replica gets its share of the calls.
            - --max-connection-age=1m
            - --max-connection-age-grace=5m
            # Lets clients learn that the pod is going before it stops answering.
            - --shutdown-delay=5s
            - --log-format=json
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 2
          # For up to 100,000 objects. docs/operations/kubernetes.md has the sizing.
          resources:
            requests: {cpu: 500m, memory: 96Mi}
            limits: {cpu: "2", memory: 384Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            # Never by subPath, which the kubelet does not update.
            - {name: policy, mountPath: /etc/rightsd/policy, readOnly: true}
            - {name: tls, mountPath: /etc/rightsd/tls, readOnly: true}
      volumes:
        - name: policy
          configMap: {name: rightsd-policy}
        - name: tls
          secret: {secretName: rightsd-tls, defaultMode: 0440}
