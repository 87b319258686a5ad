#!/bin/sh
# SPDX-License-Identifier: MIT
# The project's litmus scripts, and any in a folder copied into the guest.

# shellcheck disable=SC2046 # their names have no spaces
exec octm-litmus /usr/share/octm/litmus/*.litmus $(find /data -name '*.litmus' | sort)
