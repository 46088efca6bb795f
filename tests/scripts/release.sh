# Run each of the named make targets, and then say how each went.
set -u
results=
status=0
for check in "$@"; do
  echo "==== $check"
  start=$(date +%s)
  if $MAKE "$check"; then
    result=passed
  else
    result=FAILED
    status=1
  fi
  results="$results$check: $result in $(($(date +%s) - start)) s
"
done
printf '\n%s' "$results"
exit $status
