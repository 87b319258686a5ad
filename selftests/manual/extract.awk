# SPDX-License-Identifier: MIT
# Write each C block of a Markdown page to FOLDER/PAGE-LINE.c. A text block that comes
# straight after one is that program's output, and goes to FOLDER/PAGE-LINE.out.
# Usage: awk -v folder=FOLDER -f extract.awk PAGE...

/^```/ && fenced {
	fenced = 0
	if (file !~ /\.c$/)
		program = ""
	file = ""
	next
}
/^```/ {
	fenced = 1
	if ($0 == "```c") {
		program = FILENAME
		gsub(/.*\/|\.md$/, "", program)
		program = folder "/" program "-" FNR
		file = program ".c"
		printf "#line %d \"%s\"\n", FNR + 1, FILENAME >file
	} else if ($0 == "```text" && program) {
		file = program ".out"
	}
	next
}
file {
	print >file
}
!fenced && NF {
	program = ""
}
