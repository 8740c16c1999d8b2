# Put the files that `secretGenerator` names in secrets/, edit nefgate.yaml and network-policy.yaml, then:
#   kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: nefgate
resources:
  - namespace.yaml
  - deployment.yaml
  - services.yaml
  - disruption-budget.yaml
  - network-policy.yaml
  - service-monitor.yaml # needs the Prometheus Operator
images:
  - {name: nefgate, newName: nefgate, newTag: local} # the name and tag under which you pushed it

# A name with a hash rolls the pods when its content changes. The others reload in place.
configMapGenerator:
  - name: nefgate-config
    files: [nefgate.yaml]
  - name: nefgate-policy
    files: [policy.yaml]
    options: {disableNameSuffixHash: true}
secretGenerator:
  - name: nefgate-credentials
    files: [secrets/state-url, secrets/redis-url, secrets/capif-password, secrets/admin-password]
  - name: nefgate-tls
    type: kubernetes.io/tls
    files: [secrets/tls.crt, secrets/tls.key, secrets/capif-ca.crt]
    options: {disableNameSuffixHash: true}
