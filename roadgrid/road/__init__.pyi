from .salt import salt_dose as salt_dose
