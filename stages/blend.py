from ratecraft.project.runner import run_stage

run_stage("blend")
