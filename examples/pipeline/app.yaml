# hotfn deploy --all --create-app --local
name: pipeline
config:
  READINGS: 18.5,21,23.5
