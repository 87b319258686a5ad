# SPDX-License-Identifier: MIT
# Print the names that man pages list under NAME, one a line. Reads man(7) and mdoc(7).

/^\.S[Hh]/ {
	listing = /^\.S[Hh] +"?NAME/
	next
}
/^\.Nd/ {
	listing = 0
}
listing && !/^\.\\"/ {
	sub(/^\.[A-Za-z]+/, "")
	if (sub(/(^| )\\?-( .*|$)/, ""))
		listing = 0
	gsub(/\\f.|\\[%&]|[\\"]/, "")
	gsub(/,/, " ")
	for (i = 1; i <= NF; i++)
		print $i
}
