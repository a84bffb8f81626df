// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/binding.h"

#include <hwy/detect_targets.h>
#include <hwy/targets.h>
#include <pybind11/stl.h>

namespace {

std::vector<int64_t> usable_targets()
{
    static const std::vector<int64_t> targets = hwy::SupportedAndGeneratedTargets();
    return targets;
}

std::vector<std::string> vector_targets()
{
    std::vector<std::string> names;
    for (const int64_t target : usable_targets()) {
        names.push_back(hwy::TargetName(target));
    }
    return names;
}

void use_vector_target(const std::string& name)
{
    for (const int64_t target : usable_targets()) {
        if (name == hwy::TargetName(target)) {
            hwy::SetSupportedTargetsForTest(target);
            return;
        }
    }
    throw std::invalid_argument("this processor has no vector target " + name);
}

} // namespace

PYBIND11_MODULE(_kernels, module)
{
    module.def(
        "vector_targets", &vector_targets, "Usable instruction sets, best first, scalar last.");
    module.def("use_vector_target",
               &use_vector_target,
               py::arg("name"),
               "Make every kernel use this set; for tests.");
    for (const auto& [name, bind] : gr::nbiot::bindings::subject::all()) {
        py::module_ submodule = module.def_submodule(name);
        bind(submodule);
    }
}
