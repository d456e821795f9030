# Registers rightsd with the mesh: `istioctl install -f mesh.yaml`, or merge it into your own mesh configuration.
apiVersion: install.istio.io/v1alpha1
kind: IstioOperator
spec:
  meshConfig:
    extensionProviders:
      - name: rightsd
        envoyExtAuthzGrpc:
          # The ServiceEntry in authorization.yaml points this name to the rightsd in each pod.
          service: rightsd.local
          port: 50051
          timeout: 1s
          failOpen: false
          statusOnError: "503"
