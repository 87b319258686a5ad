# SPDX-License-Identifier: MIT
# Count the results in the output of scripts/test. A skip, a broken plan, a suite
# that fails without saying where, and a run with no test are all failures.

function fail(what) {
	failed++
	print "FAILED: " what
}

/^## suite / {
	suite = $3
	planned = seen = suite_failed = 0
	next
}
/^1\.\.[0-9]+/ {
	planned += substr($1, 4)
}
/^(not )?ok( |$)/ {
	seen++
	if (/^not/ || toupper($0) ~ /# *(SKIP|XFAIL|TODO)/) {
		suite_failed = 1
		fail(suite ": " $0)
	} else {
		passed++
	}
}
/^## status / {
	if (!planned || planned != seen)
		fail(suite ": " seen " results for " planned " planned")
	else if ($3 != 0 && !suite_failed)
		fail(suite ": exit status " $3)
}
/^## (guest|leak) / {
	fail(substr($0, 4))
}
END {
	if (!passed && !failed)
		fail("no test ran")
	print passed + 0 " passed, " failed + 0 " failed"
	exit failed > 0
}
