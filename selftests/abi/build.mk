# SPDX-License-Identifier: MIT
.PHONY: abi

abi: $(LIBOTM) ## rewrite the record of the interfaces, in selftests/abi
	$(Q)scripts/abi.py record $(LIBOTM) selftests/abi
