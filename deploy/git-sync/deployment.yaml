apiVersion: apps/v1
kind: Deployment
metadata:
  name: rightsd
spec:
  template:
    spec:
      initContainers:
        # A native sidecar, whose startup probe passes after the first pull, so that rightsd finds a policy.
        - name: git-sync
          image: registry.k8s.io/git-sync/git-sync:v4.4.2
          restartPolicy: Always
          args:
            # Your repository, with the policy in its directory `policy`.
            - --repo=https://git.example.com/access/policy.git
            - --ref=main
            - --root=/git
            - --link=current
            - --period=10s
            # Keep trying, so that an outage of the Git server does not take every pod out of service. The policy then
            # goes stale, which the alert RightsdGitSyncFailing reports from the metrics below. To stop serving
            # instead, give a number of failures here.
            - --max-failures=-1
            - --http-bind=:9465
            - --http-metrics=true
          ports:
            - {name: git-metrics, containerPort: 9465}
          startupProbe:
            httpGet: {path: /, port: git-metrics}
            periodSeconds: 1
            failureThreshold: 120
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: policy, mountPath: /git}
            - {name: git-home, mountPath: /tmp}
      volumes:
        - name: policy
          configMap: null
          emptyDir: {sizeLimit: 2Gi}
        - name: git-home
          emptyDir: {sizeLimit: 16Mi}
