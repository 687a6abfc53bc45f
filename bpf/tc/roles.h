/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Carries out on the skb what the roles decide. */
#pragma once

#include "roles/hookless.h"
#include "roles/report.h"
#include "roles/roles.h"
