# A Prometheus scrape job that gives the labels which the alerts rely on.
scrape_configs:
  - job_name: rightsd
    kubernetes_sd_configs:
      - role: pod
    relabel_configs:
      - {action: keep, source_labels: [__meta_kubernetes_pod_label_rightsd_metrics], regex: "true"}
      - {action: keep, source_labels: [__meta_kubernetes_pod_container_name], regex: rightsd|git-sync}
      - {action: keep, source_labels: [__meta_kubernetes_pod_container_port_name], regex: metrics|git-metrics}
      # A finished pod, such as a Job's, is not a dead target.
      - {action: drop, source_labels: [__meta_kubernetes_pod_phase], regex: Succeeded|Failed}
      - {source_labels: [__meta_kubernetes_namespace], target_label: namespace}
      - {source_labels: [__meta_kubernetes_pod_name], target_label: pod}
      - {source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_name], target_label: app_kubernetes_io_name}
