name: Install PostgreSQL
description: Installs one major version from the PostgreSQL project's apt repository.
inputs:
  major:
    description: The major version
    required: true
  variable:
    description: The environment variable that receives the path of its pg_config
    default: PG_CONFIG
runs:
  using: composite
  steps:
    - shell: bash
      env:
        MAJOR: ${{ inputs.major }}
        VARIABLE: ${{ inputs.variable }}
      run: |
        sudo apt-get update -qq
        sudo apt-get install -qq postgresql-common
        sudo /usr/share/postgresql-common/pgdg/apt.postgresql.org.sh -y
        sudo apt-get install -qq "postgresql-$MAJOR" "postgresql-server-dev-$MAJOR"
        echo "$VARIABLE=/usr/lib/postgresql/$MAJOR/bin/pg_config" >> "$GITHUB_ENV"
