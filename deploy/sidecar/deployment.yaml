apiVersion: apps/v1
kind: Deployment
metadata:
  name: example-app
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: example-app
  template:
    metadata:
      labels:
        app.kubernetes.io/name: example-app
        rightsd.metrics: "true"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # It starts before the app, which waits for the startup probe, and it stops after the app.
        - name: rightsd
          image: rightsd
          restartPolicy: Always
          args:
            - serve
            - --policy=/etc/rightsd/policy
            - --listen=127.0.0.1:50051
            - --listen=unix:/run/rightsd/rightsd.sock
            - --metrics-listen=0.0.0.0:9464
            - --log-format=json
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            exec:
              command: [/usr/local/bin/rightsd, health, --server=unix:/run/rightsd/rightsd.sock]
            periodSeconds: 1
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 2
          # For any policy that fits a ConfigMap. docs/operations/kubernetes.md has the sizing.
          resources:
            requests: {cpu: 50m, memory: 32Mi}
            limits: {cpu: "1", memory: 192Mi}
          securityContext: &locked-down
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            # Never by subPath, which the kubelet does not update.
            - {name: policy, mountPath: /etc/rightsd/policy, readOnly: true}
            - {name: socket, mountPath: /run/rightsd}
      containers:
        # Stands in for your app: it serves nothing, and tells where rightsd is.
        - name: app
          image: registry.k8s.io/pause:3.10
          env:
            - {name: AUTHZ_ADDRESS, value: "unix:/run/rightsd/rightsd.sock"}
          resources:
            requests: {cpu: 10m, memory: 16Mi}
            limits: {memory: 16Mi}
          securityContext: *locked-down
          volumeMounts:
            - {name: socket, mountPath: /run/rightsd}
      volumes:
        - name: policy
          configMap: {name: rightsd-policy}
        - name: socket
          emptyDir: {medium: Memory, sizeLimit: 1Mi}
